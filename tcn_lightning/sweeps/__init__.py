"""Many runs: planning, launching, resuming and searching."""
