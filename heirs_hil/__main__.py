"""`python -m heirs_hil` is the `heirs` command."""

from heirs_hil.cli import main

if __name__ == "__main__":
    main()
