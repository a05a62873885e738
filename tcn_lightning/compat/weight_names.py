"""The names that formats 1 and 2 gave some weights."""

RENAMED = {
    **{f"anchor.{name}": f"linear_baseline.{name}" for name in ("weights", "term_unit", "unit")},
    "inputs.locality.usual_error": "inputs.rolling_stats.usual_error",
}
