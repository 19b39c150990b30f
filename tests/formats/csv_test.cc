#include <unistd.h>

#include <charconv>
#include <cmath>
#include <numbers>
#include <random>

#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "rigcal/client/formats/csv_writer.h"
#include "rigcal/client/formats/text/numbers.h"
#include "rigcal/tests/formats/reading.h"

namespace rigcal::formats {
namespace {

using absl::StrFormat;
using absl::StrReplaceAll;

constexpr double kDegrees = 180 / std::numbers::pi;

// In `row`, the stamp is $t in ns, $u in µs, $m in ms, $s in s, $n in two
// parts, $i as a time of day and $e as a spreadsheet has it. The gyro is $w in
// rad/s and $d in deg/s, and the accelerometer $f in m/s² and $g in g.
std::string Table(std::string text, const std::string& row,
                  const Samples& samples) {
  const auto triple = [](const Vector3& v, double factor) {
    return StrFormat("%.15g,%.15g,%.15g", v.x * factor, v.y * factor,
                     v.z * factor);
  };
  for (const auto& [ns, w, f] : samples) {
    text += StrReplaceAll(
        row, {{"$t", std::to_string(ns)},
              {"$u", std::to_string(ns / 1000)},
              {"$m", std::to_string(ns / 1000000)},
              {"$s", StrFormat("%d.%09d", ns / kSecondNs, ns % kSecondNs)},
              {"$n", StrFormat("%d,%d", ns / kSecondNs, ns % kSecondNs)},
              {"$i", StrFormat("23:13:%012.9f", 20 + (ns - kDateNs) * 1e-9)},
              {"$e", StrFormat("%.14E", static_cast<double>(ns))},
              {"$w", triple(w, 1)},
              {"$d", triple(w, kDegrees)},
              {"$f", triple(f, 1)},
              {"$g", triple(f, 1 / 9.80665)}});
  }
  return text;
}

std::string Wide(const std::string& ascii, bool big_endian) {
  std::string text;
  for (const char c : ascii)
    text += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return text;
}

std::string Zeros(int count) {
  return StrReplaceAll(std::string(count, '0'), {{"0", "0,"}});
}

TEST(Csv, EveryWayOfSavingGivesTheSameSamples) {
  // Long enough to cross several of the reader's buffers.
  const Samples truth = Sway(0, 8, kDateNs);
  const std::string clean = Csv(truth);
  const std::string header = "t,gx,gy,gz,ax,ay,az\n";
  const auto european = [](const std::string& text) {
    return StrReplaceAll(text, {{",", ";"}, {".", ","}, {"\n", "\r\n"}});
  };
  const std::string ros_header =
      "%time,field.header.seq,field.header.stamp,field.header.frame_id,field."
      "orientation.x,"
      "field.angular_velocity.x,field.angular_velocity.y,field.angular_"
      "velocity.z,"
      "field.angular_velocity_covariance0,field.linear_acceleration.x,"
      "field.linear_acceleration.y,field.linear_acceleration.z\n";
  const std::vector<std::string> files = {
      clean,
      "\xEF\xBB\xBF" + clean,
      "\xFF\xFE" + Wide(clean, false),
      "\xFE\xFF" + Wide(clean, true),
      Wide(clean, false),
      StrReplaceAll(clean, {{"\n", "\r"}}),
      StrReplaceAll(clean, {{"\n", ",\r\n\r\n"}}),
      StrReplaceAll(clean, {{",", "\t"}}),
      StrReplaceAll(clean, {{",", "  "}}),
      StrReplaceAll(clean, {{",", " , "}}),
      StrReplaceAll(clean, {{",", " "}, {".", ","}}),
      StrReplaceAll(clean, {{"-0", "\u22120"}}),
      "\"" +
          StrReplaceAll(clean, {{",", "\",\""}, {".", ","}, {"\n", "\"\n\""}}) +
          "\"\n",
      "Run 3\n\nbias 1 2 3 4 5 6\n# note\n" + clean + "# end\n,,,,,,\n",
      clean + std::string(3 << 20, '\0'),
      european(Table(
          "Lauf 3\nZeit [s],Acc X [m/s\xB2],Acc Y [m/s\xB2],Acc Z [m/s\xB2],"
          "Gyro X [\xB0/s],Gyro Y [\xB0/s],Gyro Z [\xB0/s]\n",
          "$s,$f,$d\n", truth)),
      Table("time,ax,ay,az,gx,gy,gz\nµs,g,g,g,dps,dps,dps\n", "$u,$g,$d\n",
            truth),
      Table(",Gyro,,,Accel\nTimeMS,X,Y,Z,X,Y,Z\n", "$m,$w,$f\n", truth),
      Table("ACCEL_X_G,ACCEL_Y_G,ACCEL_Z_G,id,T (°C),xgyro,ygyro,zgyro,TIME\n",
            "$g,$t,21,$w,$m\n", truth),
      Table("t,gx（°/s）,gy（°/s）,gz（°/s）,ax,ay,az\n", "$t,$d,$f\n", truth),
      StrReplaceAll(
          Table("#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],"
                "w_RS_S_z [rad s^-1],a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],"
                "a_RS_S_z [m s^-2]\n",
                "$e,$w,$f\n", truth),
          {{",", " "}}),
      Table(header, "2023-11-14T$i+01:00,$w,$f\n", truth),
      StrReplaceAll(Table(header, "2023-11-14 $i+0100,$w,$f\n", truth),
                    {{",", " "}}),
      Table("stamp.sec,stamp.nanosec,gx,gy,gz,ax,ay,az,note\n",
            "$n,$w,$f,\"a,\n\"\"b\"\n", truth),
      Table(ros_header, "5,1,$t,imu,0,$w,0,$f\n", truth),
      Table(
          "",
          "$n,imu," + Zeros(12) + "0,$w," + Zeros(9) + "$f," + Zeros(8) + "0\n",
          truth)};
  for (const std::string& file : files) {
    SCOPED_TRACE(file.substr(0, 300));
    const Reading reading = ReadFiles({file});
    EXPECT_EQ(reading.error, "");
    EXPECT_EQ(reading.warnings, "");
    ExpectNear(reading.samples[0], truth, 1e-12);
  }
}

TEST(Csv, WhatIsInDoubtIsRefusedWithItsLineAndRemedy) {
  const Samples truth = Sway(0, 2);
  const std::string header = "t,gx,gy,gz,ax,ay,az\n";
  const std::string good = Table("", "$t,$w,$f\n", truth);
  const std::string cases[][3] = {
      {header + "0,1,n/a,3,4,5,6\n" + good, "a:2: \"gy\" is \"n/a\"",
       "--skip-bad-rows"},
      {header + "0,1,2,3,4,5\n" + good, "a:2: it has 6 cells",
       "--skip-bad-rows"},
      {header + "0,1,2,3,4,5,6,7\n" + good, "a:2: it has 8 cells",
       "--skip-bad-rows"},
      {header + "0,\"1,234\",2,3,4,5,6\n" + good, "a:2: \"gx\" is \"1,234\"",
       "--decimal"},
      {header + StrReplaceAll(good, {{".", ","}}), "a:1: the header has 7",
       "semicolons"},
      {"t,gx,gy,gz,ax,ay,zz\n" + good, "accelerometer z", "--columns"},
      {Table("t,gyro_x,gx,gy,gz,ax,ay,az\n", "$t,0,$w,$f\n", truth),
       "could be the gyro x", "--columns"},
      {Table("host_time,imu_time,gx,gy,gz,ax,ay,az\n", "$t,$t,$w,$f\n", truth),
       "both", "--columns"},
      {"t,gx [LSB],gy,gz,ax,ay,az\n" + good, "is in \"LSB\"", "--gyro-unit"},
      {"t [s],gx,gy,gz,ax,ay,az\n" + good, "no IMU's rate", "--time-unit"},
      {header + "0,1,2,3,4,5,6\n1,1,2,3,4,5,6\n2,1,2,3,4,5,6\n", "step of 1",
       "--time-unit"},
      {Table(header, "1.4E+18,$w,$f\n", truth), "rounded the stamps",
       "--columns"},
      {Table("", "$t,$f,$f\n", truth), "no header", "--columns"},
      {header + good + "t,ax,ay,az,gx,gy,gz\n" + good, "a:202: a second",
       "own file"},
      {"\x1F\x8B....", "gzip", "unpack"},
      {"", "is empty", ""}};
  for (const auto& [file, cause, remedy] : cases) {
    const Reading reading = ReadFiles({file});
    EXPECT_HAS(reading.error, cause);
    EXPECT_HAS(reading.error, remedy);
  }
}

TEST(Csv, FlagsSettleWhatTheFileDoesNot) {
  const Samples truth = Sway(0, 1, 0, 1000);
  InputOptions options;
  options.columns = {"a=7,4,5,6,1,2,3"};
  options.time_unit = {"ms"};
  options.gyro_unit = {"a=deg/s", "rad/s"};
  options.accel_unit = {"g"};
  options.skip_bad_rows = true;
  const Reading reading = ReadFiles(
      {Table("", "$g,$d,$m\n", truth),
       Table("t,gx,gy,gz,ax,ay,az\n0,1,2,oops,4,5,6\n", "$m,$w,$g\n", truth)},
      options);
  ASSERT_EQ(reading.error, "");
  EXPECT_HAS(reading.warnings, "b:2: the row is left out");
  ExpectNear(reading.samples[0], truth, 1e-12);
  ExpectNear(reading.samples[1], truth, 1e-12);
  options = {};
  options.gyro_unit = {"c=deg/s"};
  EXPECT_HAS(ReadFiles({Csv(truth)}, options).error, "names no input");
}

TEST(Csv, WithoutAHeaderGravityTellsTheAccelerometer) {
  const Samples truth = Sway(0, 2);
  for (const char* row : {"$s,$w,$f\n", "$s,$f,$w\n"}) {
    const Reading reading = ReadFiles({Table("", row, truth)});
    EXPECT_HAS(reading.warnings, "no header");
    ExpectNear(reading.samples[0], truth, 1e-12);
  }
}

TEST(Csv, ALastLineCutAnywhereIsNeverMisread) {
  const std::string rows =
      "t,gx,gy,gz,ax,ay,az\n0.00,1,2,3,4,5,19.125\n0.01,1,2,3,4,5,19.125\n";
  const std::string last = "0.02,1,2,3,4,5,19.125";
  for (size_t kept = 1; kept <= last.size(); ++kept) {
    const Reading reading = ReadFiles({rows + last.substr(0, kept)});
    const bool whole = kept == last.size();
    EXPECT_EQ(reading.error, "");
    EXPECT_EQ(reading.samples[0].size(), whole ? 3 : 2) << kept;
    EXPECT_EQ(reading.warnings.empty(), whole) << kept;
  }
}

TEST(Csv, XsensGyroUnitComesFromTheMotionOrTheUser) {
  const std::string header =
      "SampleTimeFine,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z\n";
  const Samples truth = Sway(0, 20);
  for (const auto& [row, unit] : {std::pair("$u,$f,$d\n", "in deg/s"),
                                  std::pair("$u,$f,$w\n", "in rad/s")}) {
    const Reading reading = ReadFiles({Table(header, row, truth)});
    EXPECT_HAS(reading.warnings, unit);
    ExpectNear(reading.samples[0], truth, 1e-12);
  }
  EXPECT_HAS(ReadFiles({Table(header, "$u,0,0,9.8,$w\n", truth)}).error,
             "--gyro-unit");
}

TEST(Csv, ACounterThatOverflowsGoesOnRising) {
  const Samples truth = Sway(4290, 4300);
  Samples wrapped = truth;
  for (ImuSample& sample : wrapped) sample.stamp_ns %= int64_t{1000} << 32;
  const std::string file =
      Table("SampleTimeFine,gx,gy,gz,ax,ay,az\n", "$u,$w,$f\n", wrapped);
  ExpectNear(ReadFiles({file}).samples[0], truth, 1e-12);
}

TEST(Csv, UnusableSamplesAreHandedOn) {
  const Reading reading = ReadFiles(
      {Csv(Sway(0, 1)) + "990000000,nan,,-inf,0,0,0\n5,0,0,0,0,0,1\n"});
  ASSERT_EQ(reading.samples[0].size(), 102);
  EXPECT_TRUE(std::isnan(reading.samples[0][100].gyro_rad_s.y));
  EXPECT_EQ(reading.samples[0][100].gyro_rad_s.z, -INFINITY);
  EXPECT_EQ(reading.samples[0][101].stamp_ns, 5);
}

TEST(Csv, FoldersAndClashingFilesAreNamedSensibly) {
  const ScratchFolder folder;
  const std::string first = folder.Write("mav0/imu0/data.csv", Csv(Sway(0, 1)));
  const std::string second =
      folder.Write("mav0/imu1/data.csv", Csv(Sway(0, 1)));
  folder.Write("mav0/cam0/data.csv", "#timestamp [ns],filename\n");
  using testing::ElementsAre;
  EXPECT_THAT(ReadAll(Inputs({folder.path()})).names,
              ElementsAre("imu0", "imu1"));
  EXPECT_THAT(ReadAll(Inputs({second, first})).names,
              ElementsAre("imu1", "imu0"));
  EXPECT_THAT(ReadAll(Inputs({"roof=" + first, second})).names,
              ElementsAre("roof", "data"));
  EXPECT_HAS(ReadAll(Inputs({first, first})).error, "NAME=FILE");
}

TEST(Csv, APipeGivesSamplesAsTheyArrive) {
  int ends[2];
  ASSERT_EQ(pipe(ends), 0);
  const auto send = [&](const std::string& text) {
    ASSERT_EQ(write(ends[1], text.data(), text.size()), text.size());
  };
  send(Csv(Interleave({Sway(0, 2.5, 0, 50), Sway(0, 2.5, 0, 50)})));
  auto recording =
      Recording::Open(Inputs({"/dev/fd/" + std::to_string(ends[0])}));
  ASSERT_TRUE(recording.ok()) << recording.status();
  EXPECT_EQ(recording->progress(), std::nullopt);
  Slice slice;
  for (size_t count = 0; count < 125; count += slice.samples[1].size()) {
    ASSERT_TRUE(*recording->Read(slice));
  }
  send("driver restarted\nb,1,2\nb,2500000000,1,2,3,4,5,6\r");
  ASSERT_TRUE(*recording->Read(slice));
  EXPECT_EQ(slice.samples[1], (Samples{{2500000000, {1, 2, 3}, {4, 5, 6}}}));
  close(ends[1]);
  EXPECT_FALSE(*recording->Read(slice));
  close(ends[0]);
}

TEST(Csv, WhatIsWrittenReadsBack) {
  const ScratchFolder folder;
  const Samples truth = Sway(0, 2, kDateNs + 1);
  auto writer = CsvWriter::Create(folder.path() + "/a.csv");
  ASSERT_TRUE(writer.ok() && writer->Write(truth).ok() && writer->Close().ok());
  ExpectNear(ReadAll(Inputs({folder.path() + "/a.csv"})).samples[0], truth,
             5.1e-9);
}

TEST(Numbers, AreRoundedAsTheStandardLibraryRoundsThem) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 100000; ++i) {
    std::string text = std::to_string((random() >> 1) >> random() % 60);
    text.insert(0, random() % 4, '0');
    text.insert(random() % text.size(), ".");
    if (i % 4 == 0)
      text += "e" + std::to_string(static_cast<int>(random() % 80) - 40);
    if (i % 3 == 0) text.insert(0, "-");
    double expected = 0;
    std::from_chars(text.data(), text.data() + text.size(), expected);
    ASSERT_EQ(ParseNumber(text, {}), expected) << text;
  }
}

}  // namespace
}  // namespace rigcal::formats
