/* Preloaded into VLC's process: FFmpeg then takes DELAY_US longer over each picture that is at
 * least MIN_WIDTH wide. See `tests.playback.slow_decoder`. */
#include <dlfcn.h>
#include <unistd.h>

/* How an AVFrame begins. */
struct frame {
    void *data[8];
    int linesize[8];
    void *extended_data;
    int width;
};

int avcodec_receive_frame(void *context, struct frame *frame)
{
    static int (*real)(void *, struct frame *);
    if (!real)
        real = dlsym(dlopen(LIBAVCODEC, RTLD_NOW), "avcodec_receive_frame");
    int status = real(context, frame);
    if (status == 0 && frame->width >= MIN_WIDTH)
        usleep(DELAY_US);
    return status;
}
