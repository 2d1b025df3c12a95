"""`python -m fdr_frames` is the `fdr-frames` command."""

from fdr_frames._cli import main

if __name__ == "__main__":
    main(prog_name="fdr-frames")
