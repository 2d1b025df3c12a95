"""The statistics, on numpy arrays alone: drivers, procedures, checks, core and kernels."""
