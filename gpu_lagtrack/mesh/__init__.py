"""Face-based polyhedral meshes: topology, geometry, point location and generators."""
