"""Speed and learning quality. Run from the repository: python -m benchmarks.NAME --help"""
