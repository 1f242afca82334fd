"""Time-series models and their estimators. Arrays only."""
