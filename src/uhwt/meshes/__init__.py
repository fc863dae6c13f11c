"""Arrays on meshes: what lies behind ``mesh.uhwt``."""
