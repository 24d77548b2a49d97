"""`python -m beam_lp.cli` is the beam-lp command."""

from beam_lp.cli.main import command

if __name__ == "__main__":
    raise SystemExit(command())
