"""`python -m tablenet_ir` is the `tablenet` command."""

from tablenet_ir.cli.main import main

if __name__ == "__main__":
    main()
