rigcal_test(proto_test SOURCES proto_test.cc LIBRARIES rigcal_proto)
