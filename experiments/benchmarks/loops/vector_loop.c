/* The greedy step of compiled_loops.py as a C programmer would tune it: float32, on one core,
 * with a block of designs that stays in its nearest cache all through the year.
 *
 * sizes is [5][designs], series [6][hours] and totals [3][designs], with the rows that
 * compiled_loops.py names. Compile it with -DTIED=1 for hydro and a grid.
 */

#define BLOCK 128
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

struct constants {
    float charge, per_charge, discharge, per_discharge, c_rate, usable, initial, keep;
    float line_in, line_out, grid, per_grid;
};

void run(int designs, int hours, const float *sizes, const float *series,
         const struct constants *given, float *totals) {
    const struct constants c = *given;
    for (int first = 0; first < designs; first += BLOCK) {
        int width = MIN(BLOCK, (designs - first + 7) / 8 * 8);
        float size[5][BLOCK], stored[BLOCK], sum[3][BLOCK] = {0};
        for (int d = 0; d < width; d++) {
            for (int row = 0; row < 5; row++)
                size[row][d] = sizes[row * designs + MIN(first + d, designs - 1)];
            stored[d] = size[2][d] * c.initial;
        }
        for (int t = 0; t < hours; t++) {
            float load = series[t], sun = series[hours + t], breeze = series[2 * hours + t];
            float river = series[3 * hours + t];
            float buy = series[4 * hours + t], sell = series[5 * hours + t];
            for (int d = 0; d < width; d++) {
                float net = size[0][d] * sun + size[1][d] * breeze - load;
                if (TIED) net += MIN(size[3][d], river);
                float limit = size[2][d] * c.c_rate, usable = size[2][d] * c.usable;
                float kept = stored[d] * c.keep, power = MIN(MAX(net, -limit), limit);
                float change = MIN(power * c.charge, power * c.per_discharge);
                power = MIN(MAX(power, -kept * c.discharge), (usable - kept) * c.per_charge);
                stored[d] = MIN(MAX(kept + change, 0.0f), usable);
                float lacking = MAX(power - net, 0.0f);
                float drawn = TIED ? MIN(lacking, size[4][d] * c.line_in) : 0.0f;
                sum[0][d] += lacking - drawn;
                if (TIED) {
                    float sold = MIN(MAX(net - power, 0.0f), size[4][d] * c.line_out) * c.grid;
                    sum[1][d] += drawn * c.per_grid;
                    sum[2][d] += drawn * c.per_grid * buy - sold * sell;
                }
            }
        }
        for (int d = 0; d < MIN(BLOCK, designs - first); d++)
            for (int row = 0; row < 3; row++) totals[row * designs + first + d] = sum[row][d];
    }
}
