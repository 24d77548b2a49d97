"""The error for a file that cannot be read as asked."""


class InputError(ValueError):
    """Its message names the file and, where there is one, the row, column and value."""


class RowError(ValueError):
    """A fault in one row of a column, before the file and the column's name are known."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row
