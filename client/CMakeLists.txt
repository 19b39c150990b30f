if(RIGCAL_BUILD_PROGRAMS)
  add_subdirectory(formats)
endif()
