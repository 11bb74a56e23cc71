// What drives the whole core's ports: clocks, handshakes, TDD pauses and the bus master. The radio is in NumPy.
// ports.py defines INPUTS, INPUT_LANES, OUTPUTS, AMPLIFIERS, LANES, BITS, PADDED, RATE_DIVISOR, HELD_BEATS,
// FRONT_END, FRONT_END_BEATS, TAPE, SWITCHED, SIDEBAND, OWN_BUS_CLOCK and OWN_FEEDBACK_CLOCK first.
#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <deque>
#include <random>

using Complex = std::complex<double>;

// `_Shared` in ports.py has the same layout.
struct Shared {
    const Complex* signal;  // [input][time] in units of full scale, repeated
    const uint8_t* on;      // [time], or null for always
    const int32_t* beams;   // [time] like the signal, or with `beam_samples` each for so long, repeated
    // The tapes, [row][TAPE] in the user's units. The radio fills `feedback` from `sent`.
    Complex *inputs, *sent;
    const Complex* feedback;
    int64_t* sideband;
    int64_t time, heard, known;  // places on the tapes: of the next output, and feedback taken and given
    int64_t position, answer;
    int64_t signal_length, beams_length, beam_samples, switching, gap_period, gap_length, gaps_lose;
    int64_t input_pauses, feedback_pauses, pause_delay;
    double stalls, bus_clock, feedback_clock, full_scale;
    double peak_power;  // in squared words
};

namespace {

enum Answer : int64_t { REFUSED = -1, AWAITED = -2, NOT_ASKED = -3 };
constexpr int RECEIVERS = SWITCHED ? 1 : AMPLIFIERS;
constexpr int BEATS_PER_INPUT = INPUT_LANES * RATE_DIVISOR / LANES;
constexpr int PATIENCE = 1 << 22;  // cycles without an output
constexpr int RESET_CYCLES = OWN_BUS_CLOCK || OWN_FEEDBACK_CLOCK ? 16 : 4;
constexpr double SCALE = int64_t{1} << (BITS - 1);

int32_t word(double level) { return std::lrint(std::clamp(level * SCALE, -SCALE, SCALE - 1)); }

using Entered = std::array<int32_t, INPUTS * LANES * 2>;

// A receiver cannot wait through a pause of the output: a beat of that time is offered once, if at all.
struct Received {
    std::array<int32_t, RECEIVERS * LANES * 2> words;
    bool waits;
};

// `beats` pass with no output, once `after` have left the core.
struct Pause {
    int64_t after, beats;
};

struct Ports : Simulation {
    Shared& shared;
    int64_t offered = 0, ticks = RESET_CYCLES, beats_owed = 0, beats_sent = 0, resting = 0;
    std::deque<Entered> inside;  // the predistorter
    std::deque<int32_t> sidebands = std::deque<int32_t>(FRONT_END_BEATS, 1);  // for a core that carries none
    std::deque<Received> received;
    std::deque<Pause> pauses;
    std::minstd_rand random;
    int selected = 0, switching = 0;
    bool was_sent = true, offer_waits = true;
    double bus_phase = 0, feedback_phase = 0;

    explicit Ports(Shared& shared) : shared(shared) {
        top.s_axi_bready = top.s_axi_rready = 1;
        top.s_axi_wstrb = 0xF;
        for (int n = 0; n < RESET_CYCLES; ++n) {
            Simulation::cycle(top.aclk);
#if OWN_BUS_CLOCK
            Simulation::cycle(top.s_axi_aclk);
#endif
#if OWN_FEEDBACK_CLOCK
            Simulation::cycle(top.s_axis_fb_aclk);
#endif
        }
        top.aresetn = 1;
#if OWN_BUS_CLOCK
        top.s_axi_aresetn = 1;
#endif
#if OWN_FEEDBACK_CLOCK
        top.s_axis_fb_aresetn = 1;
#endif
    }

    bool stalls(double share = 1) { return shared.stalls > 0 && random() < share * shared.stalls * random.max(); }

    void offer_input() {
        if (resting) --resting;
        if (resting || top.s_axis_in_tvalid || stalls()) return;
        Entered beat;
        int64_t& position = shared.position;
        if (position >= shared.signal_length) position = 0;
        const int64_t turn = shared.beam_samples ? offered * RATE_DIVISOR / shared.beam_samples : position;
        int32_t sideband = shared.beams[turn % shared.beams_length] << 1 | !shared.on;
        for (int lane = 0; lane < INPUT_LANES; ++lane, ++position, ++offered) {
            if (position >= shared.signal_length) position = 0;
            if (shared.on) sideband |= shared.on[position];
            for (int input = 0; input < INPUTS; ++input) {
                const Complex level = shared.signal[input * shared.signal_length + position];
                beat[(input * INPUT_LANES + lane) * 2] = word(level.real());
                beat[(input * INPUT_LANES + lane) * 2 + 1] = word(level.imag());
            }
        }
        if (shared.input_pauses && !(sideband & 1)) {
            const int64_t after = beats_owed - HELD_BEATS;
            if (pauses.empty() || pauses.back().after != after) pauses.push_back({after, 0});
            pauses.back().beats += resting = BEATS_PER_INPUT;
            return;
        }
        for (int n = 0; n < INPUTS * INPUT_LANES * 2; ++n)
            set_field(top.s_axis_in_tdata, n * PADDED, PADDED, beat[n]);
#if SIDEBAND
        top.s_axis_in_tuser = sideband;
#endif
        top.s_axis_in_tvalid = 1;
        if (!FRONT_END) inside.push_back(beat);
        sidebands.insert(sidebands.end(), BEATS_PER_INPUT, sideband);
        beats_owed += BEATS_PER_INPUT;
    }

    void offer_feedback() {
        if (!offer_waits) top.s_axis_fb_tvalid = 0;
        const bool gap = shared.gap_period && ticks % shared.gap_period < shared.gap_length;
        if (top.s_axis_fb_tvalid || received.empty() || stalls(0.25)) return;
        if (gap && !shared.gaps_lose) return;
        for (int n = 0; n < RECEIVERS * LANES * 2; ++n)
            set_field(top.s_axis_fb_tdata, n * PADDED, PADDED, received.front().words[n]);
        offer_waits = received.front().waits;
        received.pop_front();
        top.s_axis_fb_tvalid = !gap;
    }

    // Takes the feedback beat of the last output's time from the tape.
    void hear() {
        const int64_t at = shared.heard;
        shared.heard += LANES;
        if (shared.feedback_pauses && !(shared.sideband[at - shared.pause_delay] & 1)) return;
        if (!was_sent && !received.empty()) return;
        Received& beat = received.emplace_back();
        // A backlog before the clock crossing would be a FIFO, which a receiver that loses samples must not have.
        beat.waits = was_sent && !(OWN_FEEDBACK_CLOCK && (shared.feedback_pauses || shared.gaps_lose));
        for (int n = 0; n < RECEIVERS * LANES; ++n) {
            const int amplifier = SWITCHED ? selected : n / LANES;
            const Complex level = shared.feedback[amplifier * TAPE + at + n % LANES] / shared.full_scale;
            beat.words[2 * n] = word(level.real()), beat.words[2 * n + 1] = word(level.imag());
        }
    }

    // A beat's time passes at the converters, with an output or in a pause.
    void transmit(bool is_sent) {
#if SWITCHED
        if (top.fb_select == selected) switching = 0;
        else if (++switching > shared.switching) selected = top.fb_select;
#endif
        const double unit = is_sent * shared.full_scale / SCALE;
        const Entered beat = is_sent ? inside.front() : Entered{};
        for (int n = 0; n < OUTPUTS * LANES; ++n) {
            const Complex level(
                get_signed(top.m_axis_out_tdata, 2 * n * PADDED, PADDED),
                get_signed(top.m_axis_out_tdata, (2 * n + 1) * PADDED, PADDED));
            const double power = level.real() * level.real() + level.imag() * level.imag();
            shared.peak_power = std::max(shared.peak_power, is_sent * power);
            shared.sent[n / LANES * TAPE + shared.time + n % LANES] = level * unit;
        }
        for (int n = 0; n < INPUTS * LANES; ++n)
            shared.inputs[n / LANES * TAPE + shared.time + n % LANES] =
                Complex(beat[2 * n], beat[2 * n + 1]) * unit;
#if SIDEBAND
        std::fill_n(shared.sideband + shared.time, LANES, is_sent ? top.m_axis_out_tuser : 0);
#else
        std::fill_n(shared.sideband + shared.time, LANES, is_sent ? sidebands.front() : 0);
#endif
        shared.time += LANES;
        if ((was_sent = is_sent)) inside.pop_front(), sidebands.pop_front(), ++beats_sent;
        else if (!--pauses.front().beats) pauses.pop_front();
    }

    struct BusHandshakes {
        bool address, data, read;
    };

    BusHandshakes watch_bus() {
        if (shared.answer == AWAITED && (top.s_axi_bvalid || top.s_axi_rvalid)) {
            const bool refused = top.s_axi_bvalid ? top.s_axi_bresp : top.s_axi_rresp;
            shared.answer = refused ? REFUSED : int64_t{top.s_axi_rdata};
        }
        return {bool(top.s_axi_awready), bool(top.s_axi_wready), bool(top.s_axi_arready)};
    }

    void withdraw(BusHandshakes taken) {
        top.s_axi_awvalid &= !taken.address;
        top.s_axi_wvalid &= !taken.data;
        top.s_axi_arvalid &= !taken.read;
    }

    // One cycle of aclk, and then the edges of the other clocks that fall within it.
    void cycle() {
        offer_input();
        if (!OWN_FEEDBACK_CLOCK) offer_feedback();
        const bool paused = !pauses.empty() && beats_sent >= pauses.front().after;
        top.m_axis_out_tready = !(paused && top.m_axis_out_tvalid) && !stalls();
        settle(top.aclk);
#if FRONT_END
        if (top.entering) {
            Entered& beat = inside.emplace_back();
            for (int n = 0; n < INPUTS * LANES * 2; ++n) beat[n] = get_signed(top.entered, n * BITS, BITS);
        }
#endif
        const bool is_sent = top.m_axis_out_tvalid && top.m_axis_out_tready;
        if (is_sent || paused) transmit(is_sent);
        const bool input = top.s_axis_in_tready, feedback = top.s_axis_fb_tready;
        const BusHandshakes bus = OWN_BUS_CLOCK ? BusHandshakes{} : watch_bus();
        edge(top.aclk);
        ++ticks;
        top.s_axis_in_tvalid &= !input;
        if (!OWN_FEEDBACK_CLOCK) top.s_axis_fb_tvalid &= !feedback;
        withdraw(bus);
#if OWN_BUS_CLOCK
        for (bus_phase += shared.bus_clock; bus_phase >= 1; --bus_phase) {
            settle(top.s_axi_aclk);
            const BusHandshakes taken = watch_bus();
            edge(top.s_axi_aclk);
            withdraw(taken);
        }
#endif
#if OWN_FEEDBACK_CLOCK
        for (feedback_phase += shared.feedback_clock; feedback_phase >= 1; --feedback_phase) {
            offer_feedback();
            settle(top.s_axis_fb_aclk);
            const bool taken = top.s_axis_fb_tready;
            edge(top.s_axis_fb_aclk);
            top.s_axis_fb_tvalid &= !taken;
        }
#endif
    }
};

}  // namespace

extern "C" {

void* ports_open(Shared* shared) { return new Ports(*shared); }

void ports_close(Ports* self) { delete self; }

void ports_ask(Ports* self, int64_t write, int64_t address, int64_t word) {
    Vtop& top = self->top;
    top.s_axi_awaddr = top.s_axi_araddr = address;
    top.s_axi_wdata = word;
    top.s_axi_awvalid = top.s_axi_wvalid = write;
    top.s_axi_arvalid = !write;
    self->shared.answer = AWAITED;
}

// Runs until that place on the tapes, an answer on the bus, or the end of the known feedback. 0 is a hang.
int64_t ports_run(Ports* self, int64_t until) {
    Shared& shared = self->shared;
    for (int waited = 0; shared.time < until && shared.answer <= AWAITED; ++waited) {
        if (shared.heard < shared.time) {
            if (shared.known < shared.time) break;
            self->hear();
            waited = 0;
        }
        if (waited == PATIENCE) return 0;
        self->cycle();
    }
    return 1;
}
}
