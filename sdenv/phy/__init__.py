"""The physical layer on whitened channels: precoding, estimation, SINR and capacity. It knows no geometry."""
