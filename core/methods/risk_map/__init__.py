"""Bayesian maps of relative risk, on a fixed or a sampled graph of neighbours."""
