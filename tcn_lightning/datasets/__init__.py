"""The named datasets: downloads, publishers' layouts and the solar studies' day vectors."""
