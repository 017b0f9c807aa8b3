"""The field's benchmarks, each as its authors define it. A protocol's `run` takes a data set as it is unpacked."""
