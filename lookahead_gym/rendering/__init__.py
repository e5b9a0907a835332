"""Pictures and text of what an agent sees. Matplotlib loads only when a picture is drawn."""
