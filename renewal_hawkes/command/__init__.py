"""The parts of `renewal-hawkes`: its flags, messages, inputs and outputs, its commands, and the report."""
