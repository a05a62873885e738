"""Plain torch layers. Sequences are (batch, time, channels) throughout."""
