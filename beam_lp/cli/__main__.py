"""`python -m beam_lp.cli` is the beam-lp command."""

from beam_lp.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
