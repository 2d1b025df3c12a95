"""Guards, warnings and diagnosis: all the advice, so that formulas hold none."""
