"""A problem to a solution: transcription, NLP, mesh, arcs, relaxation, verification, sensitivity."""
