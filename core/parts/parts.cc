#include "rigcal/core/parts/parts.h"

#include <algorithm>
#include <iterator>

#include "absl/strings/str_cat.h"
#include "rigcal/core/health/events.h"
#include "rigcal/core/health/observability.h"
#include "rigcal/core/health/report.h"
#include "rigcal/core/math/statistics.h"
#include "rigcal/core/model/priors.h"
#include "rigcal/core/parts/rebase.h"

namespace rigcal {
namespace {

using enum Unknown;

// -1 if there is none.
int IndexOf(const RigConfig& config, const std::string& id) {
  return ImuOf(config, {.owner = id});
}

bool Lists(std::span<const std::string> ids, const std::string& id) {
  return std::ranges::count(ids, id) > 0;
}

absl::Status Check(const Knowledge& before, const RigConfig& config,
                   std::span<const std::string> replaced) {
  if (absl::Status status = config.Validate(); !status.ok()) return status;
  const auto refuse = [](const auto&... words) {
    return absl::FailedPreconditionError(absl::StrCat(words...));
  };
  for (const std::string& id : replaced) {
    if (IndexOf(before.config, id) < 0 || IndexOf(config, id) < 0)
      return refuse("\"", id, "\" cannot be replaced: the rig has no such IMU");
  }
  if (config.estimate_gyro_misalignment !=
      before.config.estimate_gyro_misalignment)
    return refuse("estimate_gyro_misalignment cannot change without a reset");
  if (config.vehicle != before.config.vehicle)
    return refuse("the vehicle cannot change without a reset");
  for (const ImuConfig& imu : config.imus) {
    const int n = IndexOf(before.config, imu.id);
    if (n < 0 || Lists(replaced, imu.id)) continue;
    const ImuConfig& old = before.config.imus[n];
    if (imu.accelerometer_scale != old.accelerometer_scale ||
        imu.gyroscope_scale != old.gyroscope_scale)
      return refuse("the stated scale of ", imu.id,
                    " differs from the one that the rig has learnt with: keep "
                    "that, or declare the unit replaced");
  }
  const std::string& id = config.imus[0].id;
  const int base = IndexOf(before.config, id);
  if (base < 0)
    return refuse(id, " is new, and can become the base once it is calibrated");
  if (base > 0 && before.accepted.estimate &&
      !before.accepted.imus[base].watched)
    return refuse(id,
                  " has no accepted pose yet, so the accepted calibration "
                  "cannot be given relative to it: move the rig until it has");
  return absl::OkStatus();
}

// Where the rig file puts a new IMU, in the rig's frame.
void PlaceNominally(const RigConfig& config, int imu, Learnt& learnt) {
  const ImuConfig& own = config.imus[imu];
  const Layout& layout = learnt.layout;
  Belief& belief = learnt.belief;
  const ImuState base = StateOf(config, layout, belief.point, 0)[0];
  layout.Find(KeyOf(kOrientation, own.id))->Of(belief.point) =
      Log(base.rig_from_imu * ToEigen(own.orientation.value_or(Quaternion())));
  const Block& position = *layout.Find(KeyOf(kPosition, own.id));
  position.Of(belief.point) =
      base.position_m +
      base.rig_from_imu * ToEigen(own.position_m.value_or(Vector3()));
  if (own.position_m) {
    belief.cost.information.diagonal().segment<3>(position.column).array() +=
        1 / Square(kNominalPositionPriorM);
  }
}

// `learnt` has the members of `config`, and still the blocks of `old`.
void RearrangeBlocks(const RigConfig& old, const RigConfig& config,
                     std::span<const std::string> replaced, Learnt& learnt) {
  const auto rearrange = [&](Layout layout) {
    learnt.belief.Rearrange(learnt.layout, layout);
    for (Eigen::VectorXd& doubt : learnt.doubts)
      doubt = layout.From(learnt.layout, doubt);
    learnt.layout = std::move(layout);
  };
  const Layout before = learnt.layout;
  std::vector<Block> blocks = before.blocks();
  std::erase_if(blocks, [&](const Block& block) {
    const std::string& id = block.key.owner;
    return !id.empty() &&
           (IndexOf(config, id) < 0 ||
            (Lists(replaced, id) && KindOf(block.key).life.of_unit));
  });
  rearrange(Layout(blocks));

  const auto is_new = [&](const Key& key) {
    return !key.owner.empty() && !learnt.layout.Find(key) &&
           (IndexOf(old, key.owner) < 0 ||
            (Lists(replaced, key.owner) && KindOf(key).life.of_unit));
  };
  const Layout initial = InitialLayout(config, learnt.anchor);
  std::ranges::copy_if(initial.blocks(), std::back_inserter(blocks),
                       [&](const Block& block) { return is_new(block.key); });
  // The arms' scale rests on the mean of all scales, whatever one more states.
  std::vector<Key> freed;
  if (!MeanScaleConstraint(old, before, kAccelScale).empty()) {
    for (const ImuConfig& imu : config.imus) {
      for (const Unknown id :
           {kAccelScale, kAccelShear, kGyroScale, kGyroShear})
        freed.push_back(KeyOf(id, imu.id));
    }
  }
  rearrange(With(config, Layout(std::move(blocks)), freed));
  for (int n = 0; n < std::ssize(config.imus); ++n) {
    if (IndexOf(old, config.imus[n].id) < 0) PlaceNominally(config, n, learnt);
  }
}

// All that is kept for each IMU.
void CarryImus(const Knowledge& before, std::span<const std::string> replaced,
               Knowledge& after) {
  const RigConfig& config = after.config;
  for (int n = 0; n < std::ssize(config.imus); ++n) {
    const int old = IndexOf(before.config, config.imus[n].id);
    Watch& watch = after.accepted.imus[n];
    if (old < 0) {
      watch.renews_unit = watch.renews_pose =
          before.accepted.estimate.has_value();
      continue;
    }
    after.inputs[n] = before.inputs[old];
    watch = before.accepted.imus[old];
    // The base's pose is certain by definition, and so never "watchable".
    if (old == 0 || n == 0)
      watch.watchable =
          n > 0 &&
          before.accepted.imus[IndexOf(before.config, config.imus[0].id)]
              .watchable;
    Member& member = after.learnt.members[n] = before.learnt.members[old];
    member.reference =
        std::max(IndexOf(config, before.config.imus[member.reference].id), 0);
    if (!Lists(replaced, config.imus[n].id)) {
      after.learnt.dispersions[n] = before.learnt.dispersions[old];
      after.learnt.noise_levels[n] = before.learnt.noise_levels[old];
      continue;
    }
    after.learnt.dispersions[n].lively_s =
        before.learnt.dispersions[old].lively_s;
    member.verdict = Verdict::kNeedsMotion;
    member.Rest(static_cast<double>(before.second));
    after.inputs[n].gravity = {};
    after.inputs[n].stuck_channel = -1;
    watch.renews_unit = before.accepted.estimate.has_value();
  }
  // What became of a removed IMU's samples is still part of the log's tally.
  SampleTally& tally = after.inputs[0].tally;
  for (int old = 0; old < std::ssize(before.inputs); ++old) {
    if (IndexOf(config, before.config.imus[old].id) >= 0) continue;
    const LastingInput& gone = before.inputs[old];
    for (const auto field :
         {&SampleTally::received, &SampleTally::repeated, &SampleTally::older,
          &SampleTally::late, &SampleTally::non_finite, &SampleTally::faulty})
      tally.*field += gone.tally.*field;
    tally.late += gone.queued.size() + gone.held.size() + gone.unsifted.size();
    after.told.resent -= std::min(after.told.resent, gone.drops.resent);
    after.told.older -= std::min(after.told.older, gone.drops.older);
  }
}

void CarryLearnt(const Knowledge& before, std::span<const std::string> replaced,
                 Knowledge& after) {
  Learnt& learnt = after.learnt;
  const auto placed = std::ranges::find_if(learnt.members, [](const Member& m) {
    return m.standing != Standing::kWaiting;
  });
  if (!before.started() || placed == learnt.members.end()) return;
  const Learnt& old = before.learnt;
  learnt.anchor = IndexOf(after.config, before.config.imus[old.anchor].id);
  if (learnt.anchor < 0)
    learnt.anchor = static_cast<int>(placed - learnt.members.begin());
  // The others are aligned with one that is in.
  if (std::ranges::count(learnt.members, Standing::kJoined,
                         &Member::standing) == 0) {
    for (Member& member : learnt.members)
      member.Rest(static_cast<double>(before.second));
  }
  learnt.layout = old.layout;
  learnt.belief = old.belief;
  learnt.time_s = old.time_s;
  learnt.audited = old.audited;
  learnt.doubts = old.doubts;
  RearrangeBlocks(before.config, after.config, replaced, learnt);
}

// It follows one unit. Another starts afresh, from the accepted orientation.
void CarryTracker(const Knowledge& before,
                  std::span<const std::string> replaced, Knowledge& after) {
  if (!after.tracker) return;
  const std::string& base = after.config.imus[0].id;
  if (base == before.config.imus[0].id && !Lists(replaced, base)) {
    after.tracker = before.tracker;
  } else if (const auto& accepted = after.accepted.estimate) {
    after.tracker->reference = ReferenceFrom(*accepted, after.config);
  }
}

std::vector<Event> EventsOf(const RigConfig& old, const Knowledge& after,
                            std::span<const std::string> replaced) {
  std::vector<Event> events;
  const auto add = [&](EventType type, const std::string& id,
                       const char* what) {
    events.push_back(EventAt(after.estimate, type, id + what));
    events.back().imu_id = id;
  };
  for (const ImuConfig& imu : old.imus) {
    if (IndexOf(after.config, imu.id) < 0)
      add(EventType::kImuRemoved, imu.id, " was removed from the rig");
  }
  for (const ImuConfig& imu : after.config.imus) {
    if (IndexOf(old, imu.id) < 0)
      add(EventType::kImuAdded, imu.id, " was added to the rig");
    if (Lists(replaced, imu.id))
      add(EventType::kImuReplaced, imu.id,
          " was declared replaced: its pose stays, and the new unit is learnt");
  }
  if (after.config.imus[0].id != old.imus[0].id)
    add(EventType::kBaseChanged, after.config.imus[0].id,
        " is now the base, and all poses are given relative to it");
  return events;
}

}  // namespace

absl::StatusOr<PartsChange> WithParts(const Knowledge& before, RigConfig config,
                                      std::span<const std::string> replaced) {
  if (absl::Status status = Check(before, config, replaced); !status.ok())
    return status;
  Knowledge after = Knowledge::Blank(std::move(config));
  after.second = before.second;
  after.trips = before.trips;
  after.told = before.told;
  CarryImus(before, replaced, after);
  CarryLearnt(before, replaced, after);

  Accepted& accepted = after.accepted;
  if (before.accepted.estimate)
    accepted.estimate = Rebased(*before.accepted.estimate, after.config);
  CarryTracker(before, replaced, after);
  accepted.inherited = before.accepted.inherited;
  std::erase_if(accepted.inherited.alarms, [&](const Alarm& alarm) {
    return IndexOf(before.config, alarm.imu_id) >= 0 &&
           IndexOf(after.config, alarm.imu_id) < 0;
  });
  accepted.provisional = before.accepted.provisional;
  accepted.calibrated =
      before.accepted.calibrated && replaced.empty() &&
      std::ranges::none_of(accepted.imus, &Watch::renews_pose);
  after.estimate = Rebased(before.estimate, after.config);
  for (ImuEstimate& imu : PriorEstimate(after.config).imus) {
    if (!Lists(replaced, imu.imu_id)) continue;
    ImuEstimate& shown = after.estimate.imus[IndexOf(after.config, imu.imu_id)];
    CopyPose(shown, imu);
    imu.health = shown.health;
    shown = imu;
  }
  ++after.estimate.sequence;
  Acceptance(accepted).Describe(after.estimate);

  std::vector<Event> events = EventsOf(before.config, after, replaced);
  std::ranges::move(EventsBetween(before.estimate, after.estimate),
                    std::back_inserter(events));
  return PartsChange{std::move(after), std::move(events)};
}

}  // namespace rigcal
