"""Goodness of fit (Damian et al. 2017, section 4): residuals, event clocks, and the tests on both."""
