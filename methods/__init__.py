"""The bundled methods: specs, invented example data and bindings for published files."""
