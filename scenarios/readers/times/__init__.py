"""From stamps to intervals in UTC."""
