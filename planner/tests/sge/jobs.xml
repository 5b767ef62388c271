<?xml version='1.0'?>
<job_info  xmlns:xsd="http://arc.liv.ac.uk/repos/darcs/sge/source/dist/util/resources/schemas/qstat/qstat.xsd">
  <queue_info>
    <job_list state="running">
      <JB_job_number>36</JB_job_number>
      <JAT_prio>0.50000</JAT_prio>
      <JB_name>array</JB_name>
      <JB_owner>user</JB_owner>
      <state>r</state>
      <JAT_start_time>2026-12-24T17:21:03</JAT_start_time>
      <queue_name>all.q@gridhost</queue_name>
      <slots>1</slots>
      <tasks>1</tasks>
    </job_list>
    <job_list state="running">
      <JB_job_number>39</JB_job_number>
      <JAT_prio>0.50000</JAT_prio>
      <JB_name>paused</JB_name>
      <JB_owner>user</JB_owner>
      <state>s</state>
      <JAT_start_time>2026-12-24T17:21:03</JAT_start_time>
      <queue_name>all.q@gridhost</queue_name>
      <slots>1</slots>
    </job_list>
  </queue_info>
  <job_info>
    <job_list state="pending">
      <JB_job_number>38</JB_job_number>
      <JAT_prio>0.50000</JAT_prio>
      <JB_name>broken</JB_name>
      <JB_owner>user</JB_owner>
      <state>Eqw</state>
      <JB_submission_time>2026-12-24T17:21:02</JB_submission_time>
      <queue_name></queue_name>
      <slots>1</slots>
    </job_list>
    <job_list state="pending">
      <JB_job_number>36</JB_job_number>
      <JAT_prio>0.00000</JAT_prio>
      <JB_name>array</JB_name>
      <JB_owner>user</JB_owner>
      <state>qw</state>
      <JB_submission_time>2026-12-24T17:21:02</JB_submission_time>
      <queue_name></queue_name>
      <slots>1</slots>
      <tasks>2</tasks>
    </job_list>
    <job_list state="pending">
      <JB_job_number>37</JB_job_number>
      <JAT_prio>0.00000</JAT_prio>
      <JB_name>held</JB_name>
      <JB_owner>user</JB_owner>
      <state>hqw</state>
      <JB_submission_time>2026-12-24T17:21:02</JB_submission_time>
      <queue_name></queue_name>
      <slots>1</slots>
    </job_list>
  </job_info>
</job_info>
