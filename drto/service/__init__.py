"""The running unit: scan timer and wiring; the backtest."""

import logging

logging.getLogger(__name__).addHandler(logging.NullHandler())
