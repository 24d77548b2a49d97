"""Rewriting text in the form that the readers of records take."""

import numpy as np

from beam_lp.kernels.compiler import Bytes, Ints, kernel

# The places in the state of `array_to_lines`, which starts as zeros.
DEPTH, ROWS, LINES, _IN_STRING, _IS_ESCAPED, _ROW_BYTES, _LAST = range(7)
STATE_SIZE = 7
# What stopped it.
FINE, OUTSIDE, NO_VALUE, BROKEN_STRING, WRONG_BRACKET, TOO_DEEP, TOO_LONG = range(7)

_LF, _CR, _TAB, _SPACE, _END_OF_FILE = 10, 13, 9, 32, 26
_QUOTE, _BACKSLASH, _COMMA, _OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b'"\\,[]{}'


@kernel
def array_to_lines(
    data: Bytes, state: Ints, max_depth: int, max_row_bytes: int
) -> tuple[Bytes, int]:
    """The next part of a JSON array with each element on a line, and what stopped it.

    Only strings and the depth of brackets are followed. Whoever parses a line checks the rest.
    """
    out, size, problem = np.empty(len(data), np.uint8), 0, FINE
    depth, rows, lines = state[DEPTH], state[ROWS], state[LINES]
    in_string, is_escaped = state[_IN_STRING] != 0, state[_IS_ESCAPED] != 0
    row_bytes, last = state[_ROW_BYTES], int(state[_LAST])
    for position in range(len(data)):
        byte = int(data[position])
        before, last, is_copied = last, byte, True
        if in_string:
            in_string = is_escaped or byte != _QUOTE
            is_escaped = byte == _BACKSLASH and not is_escaped
            if byte in (_LF, _CR):
                problem = BROKEN_STRING
        elif byte in (_SPACE, _LF, _CR, _TAB):
            lines += byte == _CR or (byte == _LF and before != _CR)
            byte, is_copied = _SPACE, row_bytes > 0 and before > _SPACE
        elif depth == 0:
            depth, is_copied = depth + (byte == _OPEN_LIST), False
            if byte not in (_OPEN_LIST, _END_OF_FILE):
                problem = OUTSIDE
        elif depth == 1 and byte in (_COMMA, _CLOSE_LIST):
            depth, is_copied = depth - (byte == _CLOSE_LIST), False
            if row_bytes:
                out[size] = _LF
                size, rows, row_bytes = size + 1, rows + 1, 0
            elif byte == _COMMA:
                problem = NO_VALUE
        elif byte == _QUOTE:
            in_string = True
        elif byte in (_OPEN_LIST, _OPEN_OBJECT):
            depth += 1
            if depth > max_depth + 1:
                problem = TOO_DEEP
        elif byte in (_CLOSE_LIST, _CLOSE_OBJECT):
            depth -= 1
            if depth == 0:
                problem = WRONG_BRACKET
        if is_copied:
            out[size] = byte
            size, row_bytes = size + 1, row_bytes + 1
            if row_bytes > max_row_bytes:
                problem = TOO_LONG
        if problem != FINE:
            break
    state[DEPTH], state[ROWS], state[LINES] = depth, rows, lines
    state[_IN_STRING], state[_IS_ESCAPED] = in_string, is_escaped
    state[_ROW_BYTES], state[_LAST] = row_bytes, last
    return out[:size], problem


@kernel
def squeeze_spaces(data: Bytes, offsets: Ints, quote: int) -> tuple[Bytes, Ints]:
    """Records with one space between their fields, and none around them. Quoted spaces stay."""
    out, out_offsets, size = np.empty(len(data), np.uint8), np.zeros_like(offsets), 0
    for record in range(len(offsets) - 1):
        first, is_quoted, may_open, has_gap = size, False, True, False
        for position in range(offsets[record], offsets[record + 1]):
            byte = int(data[position])
            if is_quoted:
                is_quoted, may_open = byte != quote, True  # A doubled quote opens it again.
            elif byte == _SPACE:
                may_open, has_gap = True, size > first
                continue
            elif byte not in (_LF, _CR):
                if has_gap:
                    out[size] = _SPACE
                    size += 1
                is_quoted, may_open, has_gap = may_open and byte == quote, False, False
            out[size] = byte
            size += 1
        out_offsets[record + 1] = size
    return out[:size], out_offsets
