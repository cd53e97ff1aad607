"""The days as forecasting methods need them: 24 clock hours each, and working days or holidays."""
