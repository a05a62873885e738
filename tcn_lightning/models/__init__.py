"""LightningModules: a Batch goes in and a Forecast comes out."""
