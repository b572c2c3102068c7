"""The collision shapes, the distances between them, and the velocity dampers that keep them apart."""
