"""What a release stores, and how the files of earlier ones come forwards."""
