"""Large problems, whose lookahead is a preview of their inputs."""
