"""Finding the video on a web page with yt-dlp, whose requests take one link."""
