"""The running unit: scan timer and wiring; the backtest."""
