#include "rigcal/core/saving/knowledge_format.h"

#include <algorithm>
#include <utility>

#include "rigcal/core/saving/envelope.h"
#include "rigcal/core/saving/public_types.h"
#include "rigcal/core/saving/stored_belief.h"
#include "rigcal/core/saving/vehicle_format.h"

namespace rigcal {
namespace {

// Samples are many, so they are stored in columns.
struct StoredSamples {
  std::vector<int64_t> stamps_ns;
  std::vector<float> values;
  std::vector<uint8_t> after_jump;
  std::vector<uint8_t> seamless;
  std::vector<uint8_t> after_rest;
};

void Fields(Record& record, StoredSamples& samples) {
  record(1, samples.stamps_ns);
  record(2, samples.values);
  record(3, samples.after_jump);
  record(4, samples.seamless);
  record(5, samples.after_rest);
  const size_t count = samples.stamps_ns.size();
  record.Require(samples.values.size() == count * kChannels &&
                 samples.after_jump.size() == count &&
                 samples.seamless.size() == count);
}

// Writing uses them up.
void Samples(Record& record, uint64_t tag, std::vector<QueuedSample>& samples) {
  StoredSamples stored;
  stored.stamps_ns.reserve(samples.size());
  stored.values.reserve(samples.size() * kChannels);
  for (const QueuedSample& sample : std::exchange(samples, {})) {
    stored.stamps_ns.push_back(sample.stamp_ns);
    stored.values.insert(stored.values.end(), sample.value.begin(),
                         sample.value.end());
    stored.after_jump.push_back(sample.after_jump);
    stored.seamless.push_back(sample.seamless);
    stored.after_rest.push_back(sample.after_rest);
  }
  record(tag, stored);
  if (!record.reading() || record.failed()) return;
  samples.resize(stored.stamps_ns.size());
  for (size_t i = 0; i < samples.size(); ++i) {
    samples[i].stamp_ns = stored.stamps_ns[i];
    std::copy_n(&stored.values[i * kChannels], kChannels,
                samples[i].value.begin());
    samples[i].after_jump = stored.after_jump[i] != 0;
    samples[i].seamless = stored.seamless[i] != 0;
    samples[i].after_rest =
        i < stored.after_rest.size() && stored.after_rest[i] != 0;
  }
}

}  // namespace

// Found by Record through argument-dependent lookup, which does not reach into
// an unnamed namespace for a type from outside it.
static void Fields(Record& record, Delivery& delivery) {
  std::vector<double> times_s;
  std::vector<float> values;
  for (const TimedReading& reading : delivery.readings) {
    times_s.push_back(reading.time_s);
    values.insert(values.end(), reading.value.begin(), reading.value.end());
  }
  record(1, times_s);
  record(2, values);
  record(3, delivery.steps_s);
  record(4, delivery.step_size_s);
  record(5, delivery.step_harmless);
  record(6, delivery.placed_blindly);
  record.Require(values.size() == times_s.size() * kChannels);
  if (!record.reading() || record.failed()) return;
  delivery.readings.resize(times_s.size());
  for (size_t i = 0; i < times_s.size(); ++i) {
    delivery.readings[i].time_s = times_s[i];
    std::copy_n(&values[i * kChannels], kChannels,
                delivery.readings[i].value.begin());
  }
}

static void Fields(Record& record, InputMonitor::Recent& recent) {
  record(1, recent.total);
  record(2, recent.lately);
  record(3, recent.quiet_s);
}

static void Fields(Record& record, Ledger::Run& run) {
  record(1, run.first_ns);
  record(2, run.last_ns);
  record(3, run.first);
  record(4, run.last);
  record(5, run.marks);
  record(6, run.first_cell);
  record(7, run.loose_marks);
}

static void Fields(Record& record, SampleTally& tally) {
  record(1, tally.received);
  record(2, tally.repeated);
  record(3, tally.older);
  record(4, tally.late);
  record(5, tally.non_finite);
  record(6, tally.faulty);
}

static void Fields(Record& record, Trips& trips) {
  record(1, trips.number);
  record(2, trips.id);
  record(3, trips.first_second);
  record(4, trips.declared_id);
  record(5, trips.last_id);
  record(6, trips.earlier_ids);
}

static void Fields(Record& record, LastingInput& input) {
  record(1, input.placed);
  record(2, input.foreign_epoch);
  record(3, input.passed_over);
  record(4, input.origin_ns);
  record(5, input.last_s);
  Samples(record, 6, input.last);
  record(7, input.interval_s);
  record(8, input.interval_spread_s);
  record(9, input.fingerprints);
  record(10, input.staged);
  Samples(record, 11, input.queued);
  Samples(record, 12, input.held);
  record(13, input.counts.samples);
  record(14, input.counts.non_finite);
  record(15, input.counts.gaps);
  record(16, input.counts.clipped);
  record(17, input.drops.duplicate);
  record(18, input.drops.late);
  record(19, input.clock_steps);
  record(20, input.samples);
  record(21, input.gaps);
  record(22, input.clipped);
  record(23, input.dropped);
  record(24, input.steps);
  record(25, input.last_step_s);
  record(26, input.jittery);
  record(27, input.gravity.gyro_in_degrees);
  record(28, input.gravity.turns_the_wrong_way);
  record(29, input.stuck_channel);
  record(30, input.gravity.scale);
  record(31, input.gravity.removed);
  record(32, input.gravity.swapped);
  record(33, input.counts.lost);
  record(34, input.counts.stale.repeats);
  record(35, input.counts.stale.zeros);
  record(36, input.counts.stale.dead_band);
  record(37, input.counts.stale.wrapped);
  record(38, input.ledger.runs);
  record(39, input.new_log);
  record(40, input.declared);
  record(41, input.tally);
  Samples(record, 42, input.unsifted);
  record(43, input.drops.resent);
  record(44, input.drops.older);
}

// Its `reference` is stored by name, beside it.
static void Fields(Record& record, Member& member) {
  record(1, member.standing);
  record(2, member.since_s);
  record(3, member.verdict);
  record(4, member.rate_ratio);
  record(5, member.failures);
  record(6, member.pose_in_doubt);
  record(7, member.not_rigid);
  record(8, member.clock_event_s);
  record(9, member.stepped_s);
  record(10, member.clock_doubt_s);
  record(11, member.rested);
}

static void Fields(Record& record, Dispersion::Record& dispersion) {
  record(1, dispersion.chi2);
  record(2, dispersion.freedom);
  record(3, dispersion.lively_s);
}

static void Fields(Record& record, Watch& watch) {
  record(1, watch.watched);
  record(2, watch.watchable);
  record(3, watch.moved);
  record(4, watch.drift);
  record(5, watch.renews_unit);
  record(6, watch.renews_pose);
  record(7, watch.turned_rad);
  record(8, watch.alarm_stretch);
  record.UnlessDefault(9, watch.base_stayed);
}

static void Fields(Record& record, Alarm& alarm) {
  record(1, alarm.imu_id);
  record(2, alarm.rival_id);
  record(3, alarm.drift);
  record.UnlessDefault(4, alarm.in_vehicle);
}

namespace {

struct StoredImu {
  std::string id;
  LastingInput input;
  Member member;
  std::string reference;
  Dispersion::Record dispersion;
  // Row by row. Only of use with as many bands as this release has.
  std::vector<double> noise_levels;
  Watch watch;
};

void Fields(Record& record, StoredImu& imu) {
  record(1, imu.id);
  record(2, imu.input);
  record(3, imu.member);
  record(4, imu.reference);
  record(5, imu.dispersion);
  record(6, imu.noise_levels);
  record(7, imu.watch);
}

struct StoredRig {
  RigConfig config;
  std::optional<Estimate> estimate;
  int64_t second = 0;
  std::vector<StoredImu> imus;
  std::optional<StoredBelief> belief;
  double belief_time_s = 0;
  std::string anchor;
  bool audited = false;
  std::optional<Estimate> accepted;
  bool provisional = false;
  bool calibrated = false;
  Trips trips;
  DropCounts told;
  Inheritance inherited;
  std::optional<vehicle::Tracker> tracker;
};

void Fields(Record& record, StoredRig& rig) {
  record(1, rig.config);
  record(2, rig.estimate);
  record(3, rig.second);
  record(4, rig.imus);
  record(5, rig.belief);
  record(6, rig.belief_time_s);
  record(7, rig.anchor);
  record(8, rig.audited);
  record(9, rig.accepted);
  record(10, rig.provisional);
  record(11, rig.calibrated);
  record(12, rig.trips);
  record(13, rig.told.resent);
  record(14, rig.told.older);
  record(15, rig.inherited.accepted);
  record(16, rig.inherited.latest);
  record(17, rig.inherited.alarms);
  record(18, rig.tracker);
}

// -1 if there is none.
int IndexOf(const RigConfig& config, const std::string& id) {
  return ImuOf(config, {.owner = id});
}

}  // namespace

std::string EncodeKnowledge(Knowledge knowledge) {
  const Learnt& learnt = knowledge.learnt;
  const std::vector<ImuConfig>& imus = knowledge.config.imus;
  StoredRig rig{.config = knowledge.config,
                .estimate = knowledge.estimate,
                .second = knowledge.second,
                .imus = {},
                .belief = {},
                .belief_time_s = learnt.time_s,
                .anchor = imus[learnt.anchor].id,
                .audited = learnt.audited,
                .accepted = knowledge.accepted.estimate,
                .provisional = knowledge.accepted.provisional,
                .calibrated = knowledge.accepted.calibrated,
                .trips = knowledge.trips,
                .told = knowledge.told,
                .inherited = knowledge.accepted.inherited,
                .tracker = std::move(knowledge.tracker)};
  if (knowledge.started()) rig.belief = StoredBelief::Of(learnt);
  for (size_t n = 0; n < imus.size(); ++n) {
    const BandTable& levels = learnt.noise_levels[n];
    rig.imus.push_back({imus[n].id,
                        std::move(knowledge.inputs[n]),
                        learnt.members[n],
                        imus[learnt.members[n].reference].id,
                        learnt.dispersions[n],
                        {levels.data(), levels.data() + levels.size()},
                        knowledge.accepted.imus[n]});
  }
  return WriteRecord(rig);
}

absl::StatusOr<Knowledge> DecodeKnowledge(std::string_view bytes) {
  StoredRig rig;
  if (!ReadRecord(bytes, rig)) return Unsound("its knowledge is malformed");
  if (!rig.config.Validate().ok()) return Unsound("its settings are invalid");
  Knowledge knowledge = Knowledge::Blank(std::move(rig.config));
  const RigConfig& config = knowledge.config;
  if (rig.estimate) knowledge.estimate = *std::move(rig.estimate);
  knowledge.second = rig.second;
  knowledge.trips = std::move(rig.trips);
  knowledge.told = rig.told;
  if (knowledge.tracker && rig.tracker)
    knowledge.tracker = std::move(rig.tracker);
  Accepted& accepted = knowledge.accepted;
  accepted.estimate = std::move(rig.accepted);
  accepted.provisional = rig.provisional;
  accepted.calibrated = rig.calibrated;
  accepted.inherited = std::move(rig.inherited);

  Learnt& learnt = knowledge.learnt;
  for (StoredImu& imu : rig.imus) {
    const int n = IndexOf(config, imu.id);
    if (n < 0) return Unsound("it speaks of an IMU that the rig lacks");
    knowledge.inputs[n] = std::move(imu.input);
    accepted.imus[n] = imu.watch;
    learnt.members[n] = imu.member;
    if (!imu.reference.empty())
      learnt.members[n].reference = IndexOf(config, imu.reference);
    learnt.dispersions[n] = imu.dispersion;
    if (std::ssize(imu.noise_levels) == learnt.noise_levels[n].size())
      std::ranges::copy(imu.noise_levels, learnt.noise_levels[n].data());
  }
  if (!rig.anchor.empty()) learnt.anchor = IndexOf(config, rig.anchor);
  if (learnt.anchor < 0) return Unsound("its anchor is none of its IMUs");
  learnt.time_s = rig.belief_time_s;
  learnt.audited = rig.audited;
  if (rig.belief) {
    if (absl::Status status = rig.belief->Fill(config, learnt); !status.ok())
      return status;
  }
  return knowledge;
}

}  // namespace rigcal
