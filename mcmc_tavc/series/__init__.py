"""Mathematics of stored series: autocorrelation, AR models, windows. Arrays only."""
