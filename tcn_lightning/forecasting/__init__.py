"""Using a trained model: opening it, forecasting, backtesting, explaining and exporting."""
