"""The speed benchmark. Run ``python -m benchmarks.speed [job ...]`` from the checkout's root."""
