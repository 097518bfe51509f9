"""Web pages, as yt-dlp describes them."""
