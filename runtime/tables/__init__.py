"""Sources and sinks: the only place for pandas and pyarrow."""
