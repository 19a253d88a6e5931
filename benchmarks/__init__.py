"""GaitLens beside the stock way to build the same service. `make benchmark` runs it; see docs/performance.md."""
