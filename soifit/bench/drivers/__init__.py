"""Instrument drivers behind three interfaces: `smu.Smu`, `scope.Scope` and `generator.Generator`."""
