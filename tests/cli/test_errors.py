"""How the command words the library's errors, wherever they were raised."""

import pickle

import pytest

from beam_lp import LpSampler
from beam_lp.core.errors import ParameterError

FILES = {"a.csv": "name,amount\na,1\n"}


def test_a_parameter_error_keeps_its_name_and_message_when_pickled():
    with pytest.raises(ParameterError) as raised:
        LpSampler(p=1, k=0)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), copy.parameter, copy.args) == (ParameterError, "k", (str(raised.value),))


@pytest.mark.parametrize(
    ("line", "start"),
    [
        ("sample a.csv -k 0", "-k must be a whole number"),
        ("sample a.csv --eps 0.1", "--eps does not apply"),
        ("sample a.csv --measure l1l2 --reservoirs 0", "--reservoirs must be"),
        ("sample a.csv --measure distinct --exact --width 0", "--width must be"),
        ("sample a.csv --measure huber:-1", "tau must be"),  # The command has no such flag.
        ("norm a.csv -p 3", "-p must be 0, or"),
        ("norm a.csv --no-header --header-rows 2", "--header-rows does not apply"),
        ("norm a.csv --delimiter ;;", "--delimiter must be"),
        ("norm a.csv --encoding none", "--encoding must be"),
        ("sketch a.csv -o a.blp --type stable --width 1001", "--width must be a multiple"),
        ("monitor --source=", "--source must be"),
    ],
)
def test_a_parameter_is_named_by_its_flag(command, line, start):
    status, _, errors = command(line, FILES)
    assert (status, errors[: len(f"beam-lp: {start}")]) == (2, f"beam-lp: {start}")
