#include "rigcal/server/process/memory.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <fstream>

namespace rigcal::server {
namespace {

TEST(ByteSizeTest, ReadsWhatOperatorsAndKubernetesWrite) {
  EXPECT_EQ(ParseByteSize("512M"), 512 << 20);
  EXPECT_EQ(ParseByteSize("64k"), 64 << 10);
  for (const char* text : {"2G", "2g", "2Gi", "2GiB", "2GB", "2147483648"}) {
    EXPECT_EQ(ParseByteSize(text), int64_t{2} << 30) << text;
  }
  for (const char* text : {"", "G", "-1", "1.5G", "2 G", "2X", "2Gii",
                           "9999999999T", "99999999999999999999"}) {
    EXPECT_EQ(ParseByteSize(text), std::nullopt) << text;
  }
}

class CgroupTest : public testing::Test {
 protected:
  ~CgroupTest() override { std::filesystem::remove_all(root_); }

  void Write(const std::string& path, const std::string& text) {
    std::filesystem::create_directories((root_ / path).parent_path());
    std::ofstream(root_ / path) << text << "\n";
  }
  std::optional<int64_t> Limit() const { return CgroupMemoryLimit(root_); }

 private:
  const std::filesystem::path root_ =
      testing::TempDir() + "rigcal_cgroup_" + std::to_string(getpid());
};

TEST_F(CgroupTest, Version2TakesTheLeastOfItsOwnAndItsAncestors) {
  EXPECT_EQ(Limit(), std::nullopt);
  Write("proc/self/cgroup", "0::/pods/a:b");
  Write("proc/self/mountinfo",
        "20 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        "30 20 0:26 / /my\\040groups rw shared:4 - cgroup2 cgroup2 rw");
  Write("my groups/pods/a:b/memory.max", "max");
  Write("my groups/pods/sibling/memory.max", "1000");
  EXPECT_EQ(Limit(), std::nullopt);
  Write("my groups/pods/memory.max", "3000");
  EXPECT_EQ(Limit(), 3000);
  Write("my groups/pods/a:b/memory.max", "2000");
  EXPECT_EQ(Limit(), 2000);
}

TEST_F(CgroupTest, Version2InANamespaceHasItsLimitAtTheTop) {
  Write("proc/self/cgroup", "0::/");
  Write("proc/self/mountinfo", "30 20 0:26 / /cg ro - cgroup2 cgroup rw");
  Write("cg/memory.max", "2147483648");
  EXPECT_EQ(Limit(), int64_t{2} << 30);
}

TEST_F(CgroupTest, Version1FollowsTheMemoryControllerFromWhereItIsMounted) {
  Write("proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/docker/1/job\n0::/");
  Write("proc/self/mountinfo",
        "31 20 0:27 / /cpu rw - cgroup cgroup rw,cpu\n"
        "32 20 0:28 /docker/1 /own rw - cgroup cgroup rw,blkio,memory\n"
        "33 20 0:28 /docker/2 /foreign rw - cgroup cgroup rw,blkio,memory");
  Write("foreign/memory.limit_in_bytes", "1000");
  Write("own/memory.limit_in_bytes", "9223372036854771712");
  EXPECT_EQ(Limit(), std::nullopt);
  Write("own/job/memory.limit_in_bytes", "5000");
  EXPECT_EQ(Limit(), 5000);
}

}  // namespace
}  // namespace rigcal::server
