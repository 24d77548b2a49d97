"""How the command words the library's errors, wherever they were raised."""

import pickle

import pytest

from beam_lp import DiffSketch, LpSample, LpSampler
from beam_lp.cli.arguments import parser
from beam_lp.cli.messages import with_flags
from beam_lp.core.errors import MergeError, ParameterError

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
        ("sample a.csv --measure huber:-1", "in --measure 'huber:-1', tau must be"),
        ("sample a.csv --measure power:0", "in --measure 'power:0', p must be"),
        ("sample a.csv --method perfect --exact", "--exact needs --method fast"),
        ("sample a.csv -p 0 --width 4", "--width does not apply to -p 0"),
        ("norm a.csv -p 0 --method fast", "--method fast needs -p above 0"),
        ("norm a.csv -p 3", "-p must be 0, or"),
        ("norm a.csv --no-header --header-rows 2", "--header-rows does not apply"),
        ("norm a.csv --delimiter ;;", "--delimiter must be"),
        ("norm a.csv --encoding none", "--encoding must be"),
        ("sketch a.csv -o a.blp --type stable --width 1001", "--width must be a multiple"),
        ("diff a.csv a.csv --primary-key name --decimals 2", "--decimals does not go with"),
        ("monitor --source=", "--source must be"),
    ],
)
def test_a_parameter_is_named_by_its_flag(command, line, start):
    status, _, errors = command(line, FILES)
    assert (status, errors[: len(f"beam-lp: {start}")]) == (2, f"beam-lp: {start}")


@pytest.mark.parametrize(
    ("line", "end"),
    [
        ("sample a.csv -p 2 -k 100000", "ask for a lower -k, -p or --width"),
        ("sample a.csv --method precision -k 10000 --eps 0.001", "-k or -p, or a larger --eps"),
        ("heavy a.csv --phi 0.000001 -p 2", "--phi or --failure, or a lower -p or --width"),
        ("monitor -p 0.1 --eps 0.01", "Ask for a larger --eps, -p or chance of failure."),
    ],
)
@pytest.mark.filterwarnings("ignore:the fast sketch")
def test_a_sketch_that_is_too_large_names_flags_and_no_keyword(command, line, end):
    status, _, errors = command(line, FILES)
    assert status == 2
    assert errors.endswith(f"{end}\n")
    assert not set("`_=") & set(errors)


def test_a_warning_names_flags_too():
    with pytest.warns(UserWarning, match="`max_key_bytes=56`.*`max_sketch_bytes`") as warned:
        LpSample.Globally(p=2, k=100)
    message = with_flags(warned[0].message, parser().parse_args(["sample", "a.csv"]))
    assert message.endswith("set --max-key-bytes 56, or ask for a lower -k, -p or --width.")


def test_the_text_of_users_is_not_reworded():
    message = "a`k`.csv: it has no column '`seed`' or \"it's `k` In Python, too\""
    assert with_flags(message, parser().parse_args(["sample", "a.csv"])) == message


def test_nor_is_a_name_that_another_library_quotes():
    message = "a.csv: missing field `created_at`"
    assert with_flags(message, parser().parse_args(["sample", "a.csv"])) == message


def test_unlike_sketches_are_described_with_no_keyword():
    with pytest.raises(MergeError) as raised:
        DiffSketch(eps=0.1).merge(DiffSketch())
    message = with_flags(raised.value, parser().parse_args(["merge", "a.blp", "-o", "b.blp"]))
    assert "--eps (0.1 and 0.05)" in message
    assert not set("`_") & set(message)
