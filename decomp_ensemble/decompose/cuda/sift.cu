// Sifting, by the rules of ../kernels. A block of threads takes one trial of one signal, and every sum has a fixed order.
//
// The compiler is given THREADS, the rules SPLINE, ENDS and STOP, and SHARED_ROW: the size of a table's rows if it lies
// in shared memory, or else 0.

enum { AKIMA, CUBIC, PCHIP, LINEAR };
enum { MIRROR, HOLD, EXTRAPOLATE };
enum { DEFAULT, FIXED, S_NUMBER };

typedef long long Index;

constexpr unsigned WARP = 0xffffffffu;
constexpr int WARPS = THREADS / 32;
constexpr int ROWS = SPLINE == CUBIC ? 11 : 6;  // of doubles. The two rows of integers count as one
constexpr int MARGIN = 8;                       // columns on each side of a row, for added knots and their slopes
constexpr double FLAT = 1e-12, SMALL_CHANGE = 0.2;

#define EACH(at, first, stop) _Pragma("unroll 1") for (int at = (first) + int(threadIdx.x); at < (stop); at += THREADS)

// Both envelopes, with a column a knot. Column 0 is the first extremum, and a knot's neighbours lie two columns away.
struct Table {
  double *candidate, *value, *slope, *rate, *tangent, *spare;
  int *time, *column;  // `column` is by sample: of the last extremum that was found up to there
  int* outermost;      // (end, parity): the columns of the envelopes' outermost knots
  int length, row;

  __device__ int first(int k) const { return outermost[k & 1]; }
  __device__ int last(int k) const { return outermost[2 + (k & 1)]; }
  __device__ bool has(int k) const { return first(k) <= k && k <= last(k); }
};

// What each warp holds, gathered: `combine` is called with each one's number and value in turn.
template <class Value, class Combine>
__device__ void over_warps(Value own, Combine combine) {
  __shared__ Value values[WARPS];
  if (WARPS == 1) return combine(0, own);
  __syncthreads();
  if (threadIdx.x % 32 == 0) values[threadIdx.x / 32] = own;
  __syncthreads();
  for (int warp = 0; warp < WARPS; warp++) combine(warp, values[warp]);
}

template <class Value>
__device__ Value total(Value own) {
  for (int away = 16; away; away /= 2) own += __shfl_xor_sync(WARP, own, away);
  Value whole = 0;
  over_warps(own, [&](int, Value part) { whole += part; });
  return whole;
}

struct Turn {
  int place;  // of the extremum, or 0 for none
  bool peak;
};

// Whether the signal turns as it leaves sample t. A flat run that ends there has its extremum in the middle.
__device__ Turn turn_at(const double* signal, int t, int length) {
  if (t < 1 || t > length - 2) return {0, false};
  int first = t;
  double after = signal[t + 1] - signal[t], before = signal[t] - signal[t - 1];
  if (fabs(after) <= FLAT) return {0, false};
  while (fabs(before) <= FLAT) {
    if (--first < 1) return {0, false};
    before = signal[first] - signal[first - 1];
  }
  return {(before > 0) != (after > 0) ? (first + t) / 2 : 0, before > 0};
}

// Lists the candidate's extrema, and counts them. Each warp takes a stretch of samples.
__device__ int list_extrema(const Table& table, bool& straddle_zero) {
  int lane = threadIdx.x % 32, warp = WARPS > 1 ? threadIdx.x / 32 : 0, before = 0, count = 0;
  int stretch = (table.length + THREADS - 1) / THREADS * 32, start = warp * stretch + lane, stop = start + stretch;
  if (WARPS > 1) {
    int own = 0;
    for (int t = start; t < stop; t += 32) own += __popc(__ballot_sync(WARP, turn_at(table.candidate, t, table.length).place));
    over_warps(own, [&](int other, int part) { before += other < warp ? part : 0, count += part; });
  }
  bool misplaced = false;
  for (int t = start; t < stop; t += 32) {
    Turn turn = turn_at(table.candidate, t, table.length);
    unsigned marks = __ballot_sync(WARP, turn.place);
    int k = before + __popc(marks << (31 - lane)) - 1;
    if (t < table.length) table.column[t] = k;
    if (turn.place) {
      double value = table.candidate[turn.place];
      table.time[k] = turn.place, table.value[k] = value;
      misplaced |= turn.peak ? value < -FLAT : value > FLAT;
    }
    before += __popc(marks);
  }
  straddle_zero = !__syncthreads_or(misplaced);
  return WARPS > 1 ? count : before;
}

__device__ int zero_crossings(const Table& table) {
  int changes = 0;
  EACH(t, 1, table.length) {
    double before = table.candidate[t - 1], here = table.candidate[t];
    changes += ((before > FLAT) != (here > FLAT)) + ((before < -FLAT) != (here < -FLAT));
  }
  return (total(changes) + 1) / 2;
}

// Up to four knots beyond each end, by a thread each. `beyond` and `source` count from the extremum nearest that end.
__device__ void add_end_knots(const Table& table, int count) {
  int side = threadIdx.x % 2, beyond = 1 + threadIdx.x / 2, inward = 1 - 2 * side, nearest = side * (count - 1);
  if (beyond > (ENDS == MIRROR ? 4 : 2)) return;
  int *time = table.time + nearest, end = side * (table.length - 1), target = -beyond * inward;
  double *value = table.value + nearest, at_end = table.candidate[end], sign = value[0] > value[inward] ? 1 : -1;
  bool added = true;
  if (ENDS == MIRROR) {
    bool overshoots = sign * (at_end - value[inward]) <= FLAT;
    bool falls_short = abs(time[min(count - 2, 3) * inward] - time[0]) < abs(time[0] - end);
    int source = overshoots || (falls_short && beyond % 2 == 0) ? beyond - 2 : beyond;
    if ((added = source < count)) {
      int axis = overshoots || falls_short ? end : time[0];
      time[target] = source < 0 ? end : 2 * axis - time[source * inward];
      value[target] = source < 0 ? at_end : value[source * inward];
    }
    if (beyond < 3) return;
  } else {
    int own = (2 - beyond) * inward, next = own + 2 * inward;
    double height = value[own];
    if (ENDS == EXTRAPOLATE && 4 - beyond < count)
      height += (value[next] - height) / (time[next] - time[own]) * (end - time[own]);
    time[target] = end, value[target] = (beyond == 2 ? sign : -sign) * (at_end - height) > 0 ? at_end : height;
  }
  table.outermost[2 * side + ((nearest + target) & 1)] = nearest + target + (added ? 0 : 2 * inward);
}

__device__ void akima_tangents(const Table& table, int count) {
  double* slope = table.slope;
  if (threadIdx.x < 4) {  // two more slopes beyond each end of each envelope
    int side = threadIdx.x / 2, outward = 4 * side - 2, k = table.outermost[threadIdx.x] - 2 * side;
    double outer = slope[k], change = outer - slope[k - outward];
    slope[k + outward] = outer + change, slope[k + 2 * outward] = outer + 2 * change;
  }
  __syncthreads();
  EACH(k, -4, count + 4) if (table.has(k)) {
    double before = slope[k - 2], after = slope[k], behind = fabs(before - slope[k - 4]);
    double weight = behind + fabs(slope[k + 2] - after);
    table.tangent[k] = fma(weight > FLAT ? behind / weight : 0.5, after - before, before);
  }
}

__device__ void pchip_tangents(const Table& table, int count) {
  EACH(k, -4, count + 4) if (table.has(k)) {
    const int* time = table.time + k;
    const double* slope = table.slope + k;
    if (k == table.first(k) || k == table.last(k)) {
      int inward = k == table.first(k) ? 2 : -2, outer = min(inward, 0);
      double share = double(time[inward] - time[0]) / (time[2 * inward] - time[0]);
      double tangent = slope[outer] + share * (slope[outer] - slope[outer + inward]);
      table.tangent[k] = tangent * slope[outer] <= 0 ? 0 : fabs(tangent) > 3 * fabs(slope[outer]) ? 3 * slope[outer] : tangent;
    } else {
      double left = time[0] - time[-2], right = time[2] - time[0], span = left + right, product = slope[-2] * slope[0];
      table.tangent[k] = product > 0 ? 3 * span * product / fma(span + right, slope[0], (span + left) * slope[-2]) : 0;
    }
  }
}

// below[k] * t[k - gap] + t[k] + above[k] * t[k + gap] = target[k]
struct Equations {
  double *below, *above, *target;
};

// By parallel cyclic reduction. A knot's pull at least halves with each neighbour, so six rounds reach far enough.
__device__ void cubic_tangents(const Table& table, int count) {
  double* spare = table.spare;
  Equations from{spare, spare + table.row, table.tangent};
  Equations to{spare + 2 * table.row, spare + 3 * table.row, spare + 4 * table.row};
  EACH(k, -4, count + 4) if (table.has(k)) {
    const int* time = table.time + k;
    const double* slope = table.slope + k;
    if (k == table.first(k) || k == table.last(k)) {  // not-a-knot, or natural with only three knots
      int inward = k == table.first(k) ? 2 : -2, outer = min(inward, 0);
      double near = time[inward] - time[0], both = time[2 * inward] - time[0], share = near / both;
      bool natural = table.last(k) - table.first(k) == 4;
      double coupling = natural ? 0.5 : both / (both - near);
      from.below[k] = inward < 0 ? coupling : 0, from.above[k] = inward > 0 ? coupling : 0;
      from.target[k] = natural ? 1.5 * slope[outer] : (2 + share) * slope[outer] + share * share * coupling * slope[outer + inward];
    } else {
      double right = 0.5 * (time[0] - time[-2]) / (time[2] - time[-2]), left = 0.5 - right;
      from.below[k] = left, from.above[k] = right, from.target[k] = 3 * fma(left, slope[-2], right * slope[0]);
    }
  }
  for (int gap = 2; gap <= 64 && gap < count + 8; gap *= 2) {
    __syncthreads();
    EACH(k, -4, count + 4) if (table.has(k)) {
      int earlier = max(k - gap, table.first(k)), later = min(k + gap, table.last(k));  // beyond an end, the factor is 0
      double below = from.below[k], above = from.above[k];
      double inverse = 1 / (1 - below * from.above[earlier] - above * from.below[later]);
      to.below[k] = -below * from.below[earlier] * inverse, to.above[k] = -above * from.above[later] * inverse;
      to.target[k] = (from.target[k] - below * from.target[earlier] - above * from.target[later]) * inverse;
    }
    Equations written = to;
    to = from, from = written;
  }
  __syncthreads();
  if (from.target != table.tangent) EACH(k, -4, count + 4) table.tangent[k] = from.target[k];
}

// Afterwards the rows `slope` and `rate` hold each piece's terms of the second and third degree.
__device__ void fit_envelopes(const Table& table, int count) {
  add_end_knots(table, count);
  __syncthreads();
  EACH(k, -4, count + 2) if (table.first(k) <= k && k < table.last(k)) {
    double rate = 1.0 / (table.time[k + 2] - table.time[k]);
    table.rate[k] = rate, table.slope[k] = (table.value[k + 2] - table.value[k]) * rate;
  }
  __syncthreads();
  if (SPLINE == LINEAR) return;
  if (SPLINE == AKIMA) akima_tangents(table, count);
  if (SPLINE == PCHIP) pchip_tangents(table, count);
  if (SPLINE == CUBIC) cubic_tangents(table, count);
  __syncthreads();
  EACH(k, -4, count + 2) {
    double slope = table.slope[k], rate = table.rate[k], leaving = table.tangent[k] - slope;
    double bend = (leaving + (table.tangent[k + 2] - slope)) * rate;
    table.slope[k] = -fma(leaving, rate, bend), table.rate[k] = bend * rate;
  }
  __syncthreads();
}

__device__ double envelope(const Table& table, int k, int time_of_knot, int t) {
  double since = t - time_of_knot;
  if (SPLINE == LINEAR) return fma(table.slope[k], since, table.value[k]);
  return fma(fma(fma(table.rate[k], since, table.slope[k]), since, table.tangent[k]), since, table.value[k]);
}

// Returns this thread's share of the mean's energy, less that which would be a small change.
__device__ double subtract_mean(const Table& table) {
  double excess = 0;
  EACH(t, 0, table.length) {
    int k = table.column[t];
    while (t > table.time[k + 1]) k++;  // within a flat run, or where added knots lie inside the signal
    int time = table.time[k];
    while (t < time) time = table.time[--k];
    double here = table.candidate[t], mean = 0.5 * (envelope(table, k, time, t) + envelope(table, k - 1, table.time[k - 1], t));
    table.candidate[t] = here - mean;
    excess = fma(mean, mean, fma(-SMALL_CHANGE * here, here, excess));
  }
  return excess;
}

// Sifts the candidate. False if it runs out of extrema first, and so is a trend.
__device__ bool sift(const Table& table, int rule_count, int max_sifts) {
  bool settled = false, straddle_zero;
  for (int sifts = 0, streak = 0; sifts < (STOP == FIXED ? rule_count : max_sifts); sifts++) {
    __syncthreads();
    int count = list_extrema(table, straddle_zero);
    bool judged = sifts > 1 && (STOP == S_NUMBER || settled);
    streak = judged && abs(count - zero_crossings(table)) <= 1 ? streak + 1 : 0;
    if (streak >= (STOP == S_NUMBER ? rule_count : 1)) return true;
    if (count < 3) return false;
    fit_envelopes(table, count);
    double excess = subtract_mean(table);
    settled = STOP == DEFAULT && sifts > 0 && straddle_zero && total(excess) < 0;
  }
  return true;
}

// The IMFs (task, imf, time) of `signal + gain * noise[trial]`, and how many are `found` (task,). Later rows are not
// written. Block b takes the task `first + b` of all (signal, trial). A signal whose gain is negative has no IMFs.
extern "C" __global__ void __launch_bounds__(THREADS, 1024 / THREADS) take_imfs(
    const double* signals, const double* gains, const double* noise, Index noise_stride, Index trials, Index first,
    Index length, Index n_imfs, Index rule_count, Index max_sifts, double* scratch, double* imfs, Index* found) {
  __shared__ double near[ROWS * SHARED_ROW + 1];
  __shared__ int outermost[4];
  int row = SHARED_ROW ? SHARED_ROW : length + 2 * MARGIN, samples = length, taken = 0;
  double* memory = SHARED_ROW ? near : scratch + Index(blockIdx.x) * ROWS * row;
  double *rows = memory + row + MARGIN, *rest = imfs + blockIdx.x * n_imfs * length;
  int* integers = reinterpret_cast<int*>(memory) + MARGIN;
  Table table{rows, rows + row, rows + 2 * row, rows + 3 * row, rows + 4 * row, rows + 5 * row,
              integers, integers + row, outermost, samples, row};
  Index signal = (first + blockIdx.x) / trials, trial = first + blockIdx.x - signal * trials;
  double gain = gains[signal];
  const double *clean = signals + signal * length, *added = noise + signal * noise_stride + trial * length;
  EACH(t, 0, samples) rest[t] = table.candidate[t] = __dadd_rn(clean[t], __dmul_rn(gain, added[t]));
  while (gain >= 0 && taken < n_imfs && sift(table, rule_count, max_sifts)) {
    __syncthreads();
    bool more = ++taken < n_imfs;
    EACH(t, 0, samples) {  // an IMF takes the place of what was left before it
      double imf = table.candidate[t];
      if (more) rest[samples + t] = table.candidate[t] = rest[t] - imf;
      rest[t] = imf;
    }
    rest += samples;
  }
  if (threadIdx.x == 0) found[blockIdx.x] = taken;
}

// Adds the IMFs of the tasks from `first` to `stop` to their signals' `sums`, trial after trial. A thread takes one value.
extern "C" __global__ void add_trials(
    const double* imfs, const Index* found, Index trials, Index first, Index stop, Index length, Index n_imfs, double* sums) {
  Index size = n_imfs * length, at = Index(blockIdx.x) * THREADS + threadIdx.x;
  Index signal = first / trials + at / size, place = at % size, imf = place / length;
  Index task = max(signal * trials, first) - first, end = min((signal + 1) * trials, stop) - first;
  if (task >= end) return;
  double sum = sums[signal * size + place];
  for (; task < end; task++) sum += imf < found[task] ? imfs[task * size + place] : 0;
  sums[signal * size + place] = sum;
}

// Each signal's standard deviation, and how many extrema it has. A block takes one signal.
extern "C" __global__ void measure_spreads(const double* signals, Index length, double* spreads, Index* extrema) {
  const double* signal = signals + blockIdx.x * length;
  double sum = 0, squares = 0;
  int turns = 0;
  EACH(t, 0, length) sum += signal[t], turns += turn_at(signal, t, length).place > 0;
  double mean = total(sum) / length;
  EACH(t, 0, length) squares += (signal[t] - mean) * (signal[t] - mean);
  squares = total(squares), turns = total(turns);
  if (threadIdx.x == 0) spreads[blockIdx.x] = sqrt(squares / length), extrema[blockIdx.x] = turns;
}
