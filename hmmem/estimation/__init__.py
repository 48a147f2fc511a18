"""EM and what builds on it. Estimation sees only the expected statistics, which add over the series of a panel."""
