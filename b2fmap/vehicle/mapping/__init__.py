"""From frames and finished poses to lines and landmarks. `mapper.Mapper` is the way in."""
