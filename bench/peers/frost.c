/* The maximum-likelihood adaptive beam on aligned, time-major samples, as a C programmer would tune it:
 * float32, the data vector as one slice, and each update fused with the next dot product. */
#include <stdlib.h>

/* samples is (length + taps, sensors), and output t is centred on row t + 1 + taps / 2. */
void frost(const float *restrict samples, long length, int sensors, int taps, float rate, float retention,
           float *restrict deviation, float *restrict out)
{
    int size = sensors * taps;
    float *restrict weights = aligned_alloc(64, (size * sizeof(float) + 63) / 64 * 64);
    float *restrict beam = malloc((length + taps) * sizeof(float));
    float *restrict power = malloc((length + taps) * sizeof(float));
    for (int i = 0; i < size; i++)
        weights[i] = 0;
    for (long t = 0; t < length + taps; t++) {
        const float *x = samples + t * sensors;
        float sum = 0, squares = 0;
        for (int m = 0; m < sensors; m++) {
            sum += x[m];
            squares += x[m] * x[m];
        }
        beam[t] = sum / sensors;
        power[t] = squares;
        for (int m = 0; m < sensors; m++)
            deviation[t * sensors + m] = x[m] - beam[t];
    }
    double vector_power = 0;
    for (int k = 0; k < taps; k++)
        vector_power += power[k];
    float step = 0;
    for (long t = 0; t < length; t++) {
        const float *before = deviation + t * sensors, *now = before + sensors;
        float y = 0;
        for (int i = 0; i < size; i++) {
            weights[i] = retention * weights[i] + step * before[i];
            y += weights[i] * now[i];
        }
        out[t] = y + beam[t + 1 + taps / 2];
        vector_power += (double)power[t + taps] - power[t];
        step = -(rate / (float)vector_power) * out[t];
    }
    free(weights);
    free(beam);
    free(power);
}
