"""Pictures. Nothing here touches pyplot or global settings, except the window of ``render_mode="human"``."""
