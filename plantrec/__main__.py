"""`python -m plantrec`."""

from plantrec.cli import main

if __name__ == "__main__":
    main()
